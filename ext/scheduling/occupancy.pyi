"""Only other Cython modules use this one; its `.pxd` file declares it."""
