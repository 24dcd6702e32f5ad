"""Converting the incidents and habits that earlier releases stored, as a scorer loads them."""
