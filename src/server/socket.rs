//! The listening socket, TCP or Unix, and the streams that it gives.

use std::fs;
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tokio::net::{TcpListener, TcpSocket, TcpStream, UnixListener, UnixStream};
use tokio_util::either::Either;

use super::Error;
use crate::config::Listen;

const BACKLOG: u32 = 1024;

pub(super) type Stream = Either<TcpStream, UnixStream>;

pub(super) enum Socket {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Socket {
    pub(super) fn bind(listen: &Listen) -> Result<Self, Error> {
        let bound = match listen {
            Listen::Tcp(address) => bind_tcp(*address).map(Self::Tcp),
            Listen::Unix(path) => {
                bind_unix(path).map(|listener| Self::Unix(listener, path.clone()))
            }
        };
        bound.map_err(|error| {
            let advice = match error.kind() {
                io::ErrorKind::AddrInUse => {
                    "; stop what is using it, or choose another with `listen` or --listen"
                }
                io::ErrorKind::PermissionDenied if matches!(listen, Listen::Tcp(_)) => {
                    "; a port below 1024 needs CAP_NET_BIND_SERVICE"
                }
                _ => "",
            };
            format!("cannot listen on {listen}: {error}{advice}").into()
        })
    }

    /// A caller on a Unix socket is on this host, so it has the loopback address.
    pub(super) async fn accept(&self) -> io::Result<(Stream, IpAddr)> {
        match self {
            Self::Tcp(listener) => {
                let (stream, peer) = listener.accept().await?;
                // It fails only for a connection that is gone, which its first read reports.
                let _ = stream.set_nodelay(true);
                Ok((Either::Left(stream), peer.ip().to_canonical()))
            }
            Self::Unix(listener, _) => Ok((
                Either::Right(listener.accept().await?.0),
                Ipv4Addr::LOCALHOST.into(),
            )),
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            // If it stays, the next start replaces it.
            let _ = fs::remove_file(path);
        }
    }
}

fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()
    } else {
        TcpSocket::new_v6()
    }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

fn bind_unix(path: &Path) -> io::Result<UnixListener> {
    if let Ok(existing) = path.symlink_metadata() {
        if !existing.file_type().is_socket() {
            return Err(io::Error::other(
                "a file that is not a socket is in the way",
            ));
        }
        // Only a socket that a killed process left behind refuses a connection.
        let answer = std::os::unix::net::UnixStream::connect(path);
        if answer.is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused) {
            fs::remove_file(path)?;
        }
    }
    let listener = UnixListener::bind(path)?;
    // Any local user may connect, as with a loopback port. Use the folder's permissions to restrict
    // that.
    fs::set_permissions(path, fs::Permissions::from_mode(0o666))?;
    Ok(listener)
}
