"""Files as people have them: each is read into a Dataset, and written from one."""

from gputv._files.dataset import Dataset, FileError, ReadOptions
from gputv._files.formats import check_writable, read, split_name, write

__all__ = ["Dataset", "FileError", "ReadOptions", "check_writable", "read", "split_name", "write"]
