"""How the kernels are compiled. Nothing in them allocates, so they go without reference counts."""

from branchwise.numerics.compiling import kernel_of

kernel = kernel_of(__file__, "batched", "access", "kernels", "lanes", "layout", "links", "rules", "tables")
