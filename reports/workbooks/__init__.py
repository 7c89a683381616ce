"""The workbooks that the commands write."""
