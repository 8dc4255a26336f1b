"""Each function uses system calls that Node lacks, in the current folder, and prints what it sees."""
import ctypes
import errno
import fcntl
import mmap
import os
import random
import subprocess
import sys
from pathlib import Path

MIB = 1 << 20
libc = ctypes.CDLL(None, use_errno=True)


def show(action, *args, **options):
    try:
        print(action(*args, **options))
    except OSError as error:
        print(errno.errorcode[error.errno])


def call(name, *args):
    if getattr(libc, name)(*args) != 0:
        raise OSError(ctypes.get_errno(), name)


def create(name, data=b"", flags=0):
    descriptor = os.open(name, os.O_CREAT | os.O_RDWR | flags, 0o644)
    os.write(descriptor, data)
    return descriptor


def mapping():
    descriptor = create("file", b"." * 20000)
    with mmap.mmap(descriptor, 0) as shared, mmap.mmap(descriptor, 0, mmap.MAP_PRIVATE) as private:
        shared[4090:4100] = b"0123456789"
        private[:7] = b"private"
        os.pwrite(descriptor, b"written", 9000)
        print(os.pread(descriptor, 14, 4088), shared[8999:9008], os.pread(descriptor, 7, 0))
        os.close(descriptor)
        shared[-4:] = b"last"


def append():
    first, second = create("log", flags=os.O_APPEND), os.open("log", os.O_WRONLY | os.O_APPEND)
    for number in range(300):
        os.write(random.Random(number).choice([first, second]), b"%d\n" % number)
    os.ftruncate(first, 100)
    os.write(second, b"after")
    print(Path("log").read_bytes())


def direct():
    block = mmap.mmap(-1, 8192)
    block.write(random.Random(1).randbytes(8192))
    descriptor = os.open("file", os.O_CREAT | os.O_RDWR | os.O_DIRECT, 0o644)
    os.pwrite(descriptor, block, 4096)
    print(Path("file").read_bytes()[4090:4110])
    os.pwrite(os.open("file", os.O_WRONLY), b"buffered", 4096)
    print(os.preadv(descriptor, [block], 4096), block[:12])


def unlinked():
    os.mkdir("folder")
    descriptor = create("folder/file", b"before")
    os.unlink("folder/file")
    os.write(descriptor, b" after")
    os.fsync(descriptor)
    print(os.listdir("folder"), os.fstat(descriptor).st_nlink, os.fstat(descriptor).st_size)
    os.rmdir("folder")
    os.write(descriptor, b" its folder")
    print(os.pread(descriptor, 99, 0))


def replaced():
    old = create("file", b"old")
    os.close(create("next", b"new"))
    os.rename("next", "file")
    os.write(old, b" still")
    print(os.pread(old, 99, 0), Path("file").read_bytes(), os.listdir())
    create("open")
    os.rename("open", ".fuse_hidden0000000300000001")


def growing():
    writer = os.open("file", os.O_CREAT | os.O_WRONLY, 0o644)
    reader, chance, model = os.open("file", os.O_RDONLY), random.Random(2), bytearray()
    for _ in range(200):
        offset = chance.choice([len(model), chance.randint(0, len(model))])
        data = chance.randbytes(chance.randint(1, 200_000))
        os.pwrite(writer, data, offset)
        model[offset : offset + len(data)] = data
        start = chance.randrange(len(model))
        assert os.pread(reader, 100_000, start) == model[start : start + 100_000]
    print(len(model))


def locks():
    holder = create("file", b"0123456789")
    fcntl.flock(holder, fcntl.LOCK_EX)
    fcntl.lockf(holder, fcntl.LOCK_EX, 5)
    if os.fork() == 0:
        other = os.open("file", os.O_RDWR)
        show(fcntl.flock, other, fcntl.LOCK_SH | fcntl.LOCK_NB)
        for start in (4, 5):
            show(fcntl.lockf, other, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, start)
        sys.exit()
    os.wait()


def inheritance():
    os.umask(0o027)
    for folder in ("plain", "setgid", "acl"):
        os.mkdir(folder)
    os.chown("setgid", -1, 4321 if os.getuid() == 0 else -1)
    os.chmod("setgid", 0o2775)
    subprocess.run(["setfacl", "-dm", "u:4321:rwx,o::rx", "acl"], check=True)
    for folder in ("plain", "setgid", "acl"):
        os.close(os.open(f"{folder}/file", os.O_CREAT, 0o666))
        os.mkdir(f"{folder}/sub")
        print([(oct(info.st_mode), info.st_gid) for info in map(os.stat, (f"{folder}/file", f"{folder}/sub"))])
    os.chmod("acl/file", 0o741)
    subprocess.run(["setfacl", "-m", "u:4321:rwx", "plain/file"], check=True)
    subprocess.run(["stat", "-c", "%a", "plain/file"], check=True)
    subprocess.run(["getfacl", "-n", "acl/file", "acl/sub"], check=True)
    print([os.access(name, os.X_OK) for name in ("setgid/file", "acl/file", "acl")])


def links():
    os.close(create("first", b"one"))
    os.link("first", "second")
    os.makedirs("folder/a/b")
    os.mkdir("folder/c")
    print(Path("second").read_bytes(), os.stat("first").st_nlink, os.stat("folder").st_nlink)
    Path("first").write_bytes(b"longer" * 1000)
    print(Path("second").read_bytes()[-9:], os.stat("second").st_blocks, os.path.samefile("first", "second"))
    os.rename("folder/a", "folder/c")
    show(os.rename, "folder", "folder/c/inside")
    show(os.rmdir, "folder")
    show(os.mkdir, "n" * 256)
    os.unlink("first")
    print(os.stat("second").st_nlink, os.stat("folder").st_nlink)


def xattrs():
    os.close(create("file"))
    show(os.setxattr, "file", "user.a", b"x", os.XATTR_REPLACE)
    show(os.setxattr, "file", "user.a", b"x" * 300, os.XATTR_CREATE)
    show(os.setxattr, "file", "user.a", b"y", os.XATTR_CREATE)
    show(os.setxattr, "file", "unknown.a", b"y")
    show(os.removexattr, "file", "user.b")
    print(os.listxattr("file"), len(os.getxattr("file", "user.a")))
    show(call, "getxattr", b"file", b"user.a", ctypes.create_string_buffer(10), 10)


def times():
    descriptor = create("file", b"data")
    os.utime("file", ns=(-1_500_000_001, 2_000_000_123))
    print(os.stat("file").st_atime_ns, os.stat("file").st_mtime_ns)
    subprocess.run(["touch", "-md", "@5.000000007", "file"], check=True)
    print(os.stat("file").st_atime_ns, os.stat("file").st_mtime_ns)
    os.write(descriptor, b"more")
    print(os.stat("file").st_mtime > 1e9)


def rename_flags():
    here, no_replace, exchange = -100, 1, 2
    os.close(create("file", b"text"))
    os.makedirs("folder/inner")
    show(call, "renameat2", here, b"file", here, b"folder", no_replace)
    show(call, "renameat2", here, b"file", here, b"missing", exchange)
    show(call, "renameat2", here, b"file", here, b"folder/inner", exchange)
    print(os.listdir("file"), Path("folder/inner").read_bytes(), os.stat("folder").st_nlink)


def holes():
    descriptor, keep_size_and_punch = create("file", b"x" * (3 * MIB)), 3
    call("fallocate", descriptor, keep_size_and_punch, ctypes.c_long(MIB), ctypes.c_long(MIB))
    os.ftruncate(descriptor, 4 * MIB)
    os.fsync(descriptor)
    for offset in range(0, 5 * MIB, MIB):
        for whence in (os.SEEK_DATA, os.SEEK_HOLE):
            show(os.lseek, descriptor, offset, whence)
    print(os.fstat(descriptor).st_blocks)
    os.posix_fallocate(descriptor, 0, 5 * MIB)
    print(os.fstat(descriptor).st_size, os.pread(descriptor, 4, MIB - 2))


def tmpfile():
    descriptor = os.open(".", os.O_TMPFILE | os.O_RDWR, 0o600)
    os.write(descriptor, b"unnamed")
    print(os.listdir(), os.fstat(descriptor).st_nlink)
    here, follow_symlink = -100, 0x400
    call("linkat", here, b"/proc/self/fd/%d" % descriptor, here, b"named", follow_symlink)
    print(Path("named").read_bytes(), os.stat("named").st_nlink)


sys.stdout.reconfigure(line_buffering=True)
globals()[sys.argv[1]]()
