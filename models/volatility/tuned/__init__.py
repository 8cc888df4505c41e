"""The fast path of the first-order models under a zero or constant mean: exact Hessians, all compiled."""
