"""The last module that the server of worker processes imports. Nothing else may import it.

Workers then never search the libraries' objects for garbage, which would slow all Python in them.
"""

import gc

gc.freeze()
