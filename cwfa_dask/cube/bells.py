"""Student's t under its former name."""

from cwfa_dask.model.student_t import below, beyond, log_constant, log_decay, log_density

__all__ = ["below", "beyond", "log_constant", "log_decay", "log_density"]
