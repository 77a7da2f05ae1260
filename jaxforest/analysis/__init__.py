"""Questions that take many runs to answer. Each public function is in the module of its name."""
