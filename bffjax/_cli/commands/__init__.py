"""The commands, each with its own options. A command imports what it needs when it runs, so that
--help is quick.
"""
