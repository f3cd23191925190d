"""The field's side of an interlocking that runs in another process, and works some of the areas or all of them."""
