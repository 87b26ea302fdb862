"""Makes the n-th file call of FlowBook's own fail, or be the last before the process dies."""

import builtins
import errno
import os
import shutil
import sys

_CALLS = {
    os: "open write read fsync lstat stat listdir scandir mkdir rmdir remove rename replace link symlink "
    "readlink chmod utime",
    shutil: "copyfile copystat",
    builtins: "open",
}


class Killed(BaseException):
    pass


class Faults:
    def __init__(self, is_ours):
        self.is_on = self.is_dead = self.has_struck = self.crosses_devices = False
        self._countdown, self._kind, self._is_ours = 0, None, is_ours
        for holder, names in _CALLS.items():
            for name in names.split():
                original = getattr(holder, name)
                setattr(holder, name, wrapper := self._wrap(name, original))
                for supported in (os.supports_follow_symlinks, os.supports_dir_fd, os.supports_fd):
                    if original in supported:
                        supported.add(wrapper)

    def arm(self, countdown, kind):
        """`kind` is "kill", "once" or "full": from then on, nothing more can be written."""
        self._countdown, self._kind = countdown, kind

    def reset(self):
        self._kind, self.is_dead, self.has_struck = None, False, False

    def _wrap(self, name, original):
        def wrapper(*arguments, **keywords):
            if self.is_on and self._is_ours(sys._getframe(1)):
                self._strike(name, arguments)
            return original(*arguments, **keywords)

        return wrapper

    def _strike(self, name, arguments):
        if self.is_dead:  # no handler gets to clean up after a kill
            raise Killed
        ends = {"/store/" in str(path) for path in arguments[:2]}
        if self.crosses_devices and name in ("rename", "link") and len(ends) == 2:
            raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))
        self._countdown -= 1
        if self._kind is None or self._countdown > 0:
            return
        self.has_struck = True
        if self._kind == "full":
            if name == "copyfile":
                os.close(os.open(arguments[1], os.O_CREAT | os.O_TRUNC | os.O_WRONLY))
            if name in ("write", "mkdir", "copyfile", "symlink", "fsync"):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return
        self.is_dead, self._kind = self._kind == "kill", None
        raise Killed if self.is_dead else OSError(errno.EIO, os.strerror(errno.EIO))
