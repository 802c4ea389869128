"""The public classes that users build. Each is a thin shell over an internal one."""
