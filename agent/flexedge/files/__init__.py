"""Every kind of file that flexedge reads or writes, apart from its own database."""
