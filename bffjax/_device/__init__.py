"""The device at hand, the compiled kernel for it, and how work is spread over cores, devices and
hosts.
"""
