"""What can be held: each kind of instrument says its risk factor, its value and its cash flows."""
