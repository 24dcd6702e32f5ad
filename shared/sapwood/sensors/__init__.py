"""Who is who, their clocks, their records, and pages of them."""
