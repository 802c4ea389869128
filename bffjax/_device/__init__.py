"""What is there only to suit one kind of device: sizes, compiler settings, threads."""
