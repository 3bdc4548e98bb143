"""Files as people have them: each is read into a Dataset, and written from one."""

from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.formats import check_writable, read, split_name, write

__all__ = ["Dataset", "ReadOptions", "check_writable", "read", "split_name", "write"]
