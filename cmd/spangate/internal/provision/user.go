package provision

import (
	"context"
	"fmt"
	"net"
	"os/user"
	"strconv"

	"golang.org/x/sys/unix"
)

type userKey struct{}

// WithUser notes who is at the other end of a Unix socket. It suits [net/http.Server.ConnContext].
func WithUser(ctx context.Context, c net.Conn) context.Context {
	socket, ok := c.(*net.UnixConn)
	if !ok {
		return ctx
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return ctx
	}
	_ = raw.Control(func(fd uintptr) { // if it fails, the user stays unknown
		if peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			ctx = context.WithValue(ctx, userKey{}, int(peer.Uid))
		}
	})
	return ctx
}

// User names the user that [WithUser] found.
func User(ctx context.Context) string {
	if uid, ok := ctx.Value(userKey{}).(int); ok {
		return userName(uid)
	}
	return "unknown"
}

func userName(uid int) string {
	if u, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		return fmt.Sprintf("%s (uid %d)", u.Username, uid)
	}
	return fmt.Sprint("uid ", uid)
}
