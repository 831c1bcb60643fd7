"""What every layer shares: errors, safe file access, kernels and parallel work."""
