"""The ``.boot`` and ``.jack`` methods, and the step from labelled objects to arrays."""
