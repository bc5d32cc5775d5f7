"""The tube and the methods that prove one."""
