"""Forests as flat arrays: growing them, and scoring with them."""
