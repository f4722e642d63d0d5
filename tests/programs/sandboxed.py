# Runs a command as a sandbox or a service manager might: sandboxed.py HOW COMMAND...
#
#   socketpair             a seccomp filter answers that call with EPERM
#   mptcp                  the command inherits both ends of three MPTCP connections. It gets the
#                          port, and the descriptors of the accepted ends.

import ctypes, os, platform, socket, struct, sys

SOCKETPAIR = {"x86_64": 53, "aarch64": 199}
IPPROTO_MPTCP = 262


def deny_socketpair():
    load, jump_if_equal, give = 0x20, 0x15, 0x06
    number = SOCKETPAIR[platform.machine()]
    # Only socketpair(_, SOCK_DGRAM | SOCK_CLOEXEC), since the runtimes need pairs of their own.
    second = (jump_if_equal, 0, 1, 0x80002)
    steps = [(load, 0, 0, 0), (jump_if_equal, 0, 3, number), (load, 0, 0, 24), second,
             (give, 0, 0, 0x50001), (give, 0, 0, 0x7FFF0000)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program = ctypes.create_string_buffer(struct.pack("HP", len(steps), ctypes.addressof(code)))
    prctl = ctypes.CDLL(None).prctl
    assert prctl(38, 1, 0, 0, 0) == 0 and prctl(22, 2, program, 0, 0) == 0
    return []


def inherit_mptcp():
    listener, *clients = [socket.socket(socket.AF_INET, socket.SOCK_STREAM, IPPROTO_MPTCP) for _ in range(4)]
    listener.bind(("127.0.0.1", 0))
    listener.listen()
    accepted = []
    for client in clients:
        client.connect(listener.getsockname())
        accepted.append(listener.accept()[0])
    port = listener.getsockname()[1]
    kept = [each.detach() for each in clients + accepted]
    for descriptor in kept:
        os.set_inheritable(descriptor, True)
    return [str(port)] + [str(descriptor) for descriptor in kept[3:]]


how, *command = sys.argv[1:]
os.execv(command[0], command + (inherit_mptcp() if how == "mptcp" else deny_socketpair()))
