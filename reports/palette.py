"""The colours that the workbooks and the plots share."""

NAVY = "#1F3864"
COLOURS = ("#2F5597", "#D9622B", "#3A9668", "#8064A2", "#C9A227", "#4BACC6", "#7F7F7F", "#A23B52")
OUTER_BAND = "#CFDBF0"
INNER_BAND = "#8FAADC"
