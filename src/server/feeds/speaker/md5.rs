//! TCP MD5 signatures (RFC 2385), which the kernel makes and checks.

use std::io;

use socket2::Socket;

use crate::server::config::Neighbour;

/// Makes a socket sign its segments to the neighbour, if that has a password.
#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "neither std nor socket2 has this option")]
pub(super) fn set_password(socket: &Socket, neighbour: &Neighbour) -> io::Result<()> {
    use std::net::IpAddr;
    use std::os::fd::AsRawFd;

    // These are the offsets in `struct tcp_md5sig` of linux/tcp.h. It starts with a socket address.
    const IPV4_ADDRESS: usize = 4;
    const IPV6_ADDRESS: usize = 8;
    const KEY_LENGTH: usize = 130;
    const KEY: usize = 136;

    let Some(password) = &neighbour.password else {
        return Ok(());
    };
    let mut option = [0_u8; KEY + libc::TCP_MD5SIG_MAXKEYLEN];
    let mut put =
        |offset: usize, bytes: &[u8]| option[offset..][..bytes.len()].copy_from_slice(bytes);
    let is_ipv6_socket = socket.domain()? == socket2::Domain::IPV6;
    match neighbour.address {
        IpAddr::V4(address) if is_ipv6_socket => {
            put(IPV6_ADDRESS, &address.to_ipv6_mapped().octets());
        }
        IpAddr::V4(address) => put(IPV4_ADDRESS, &address.octets()),
        IpAddr::V6(address) if is_ipv6_socket => put(IPV6_ADDRESS, &address.octets()),
        // It cannot reach this socket.
        IpAddr::V6(_) => return Ok(()),
    }
    let family = if is_ipv6_socket {
        libc::AF_INET6
    } else {
        libc::AF_INET
    };
    put(0, &(family as u16).to_ne_bytes());
    put(
        KEY_LENGTH,
        &(password.as_bytes().len() as u16).to_ne_bytes(),
    );
    put(KEY, password.as_bytes());

    // SAFETY: The descriptor is open, and the kernel only copies as many bytes as `option` has.
    let status = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_MD5SIG,
            option.as_ptr().cast(),
            option.len() as libc::socklen_t,
        )
    };
    if status == 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    let address = neighbour.address;
    Err(io::Error::other(format!(
        "cannot set the password of {address}: {error}"
    )))
}

#[cfg(not(target_os = "linux"))]
pub(super) fn set_password(_: &Socket, neighbour: &Neighbour) -> io::Result<()> {
    match neighbour.password {
        Some(_) => Err(io::Error::other("a BGP password needs Linux")),
        None => Ok(()),
    }
}
