"""Safeguarded Newton steps and the certificate, for one case. Knows nothing of inventory."""
