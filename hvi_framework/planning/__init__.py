"""How ``auto`` chooses: one structure for each problem, and one table of attempts."""
