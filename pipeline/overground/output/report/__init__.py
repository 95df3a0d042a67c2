"""The interactive report: one HTML page that works offline, drawn with Bokeh."""
