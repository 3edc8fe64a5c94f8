"""SED-ML and COMBINE archives, read and written."""
