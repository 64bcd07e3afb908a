"""What volumes need beyond their slices, on plain arrays."""
