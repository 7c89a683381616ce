"""The policy table, checked and resolved into arrays."""
