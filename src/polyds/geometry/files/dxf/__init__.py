"""DXF drawings, read with ezdxf."""
