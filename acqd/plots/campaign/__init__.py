"""The page of a whole survey. Its drawings are plain SVG, so that hundreds of sites stay light."""
