"""Laying out tables and charts in an Excel workbook."""
