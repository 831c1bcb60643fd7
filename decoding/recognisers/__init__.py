"""Any recogniser's output as a system: its formats, its spelling and its segmentation."""
