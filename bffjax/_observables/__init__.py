"""Rates, asymmetries and CKM elements as quadratic forms."""
