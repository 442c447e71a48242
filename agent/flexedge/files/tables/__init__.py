"""Rows and cells, however a spreadsheet in any country saved them."""
