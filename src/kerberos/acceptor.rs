//! The accepting side of a GSSAPI context. `libgssapi` has one too, but it hides the handle that
//! is needed to read the time in a ticket.
#![allow(unsafe_code)]

use std::{ptr, slice};

use libgssapi::{
    credential::{Cred, CredUsage},
    error::Error,
    oid::GSS_MECH_KRB5,
};
use libgssapi_sys as sys;

use super::keytab::{self, RawName, status};

/// 1.2.840.113554.1.2.2.5.12, with which MIT Kerberos gives a ticket's `authtime`.
const AUTH_TIME_OID: &[u8] = b"\x2a\x86\x48\x86\xf7\x12\x01\x02\x02\x05\x0c";

pub(super) struct Acceptor {
    context: sys::gss_ctx_id_t,
    credential: sys::gss_cred_id_t,
    /// Releases `credential`, after the context has been deleted.
    _owner: Cred,
}

/// What a Kerberos ticket says, and the token that answers it.
pub(super) struct Ticket {
    pub(super) client: Vec<u8>,
    pub(super) service: Vec<u8>,
    pub(super) reply: Option<Vec<u8>>,
}

// SAFETY: GSSAPI's handles belong to no thread, and the type is not `Sync`.
unsafe impl Send for Acceptor {}

impl Acceptor {
    /// Accepts tickets for any service in the keytab.
    pub(super) fn new(keytab: Option<&str>) -> Result<Self, Error> {
        let credential = keytab::acquire_raw(None, CredUsage::Accept, &[("keytab", keytab)])?;
        Ok(Self {
            context: ptr::null_mut(),
            credential,
            _owner: Cred::from(credential),
        })
    }

    /// `None` if the token is of another mechanism, or needs another round trip.
    pub(super) fn accept(&mut self, token: &[u8]) -> Result<Option<Ticket>, Error> {
        let (mut minor, mut reply) = (0, Buffer::new());
        // SAFETY: GSSAPI only reads the token. The results that are not wanted may be null.
        let major = unsafe {
            sys::gss_accept_sec_context(
                &mut minor,
                &mut self.context,
                self.credential,
                &mut borrowed(token),
                ptr::null_mut(),
                ptr::null_mut(),
                ptr::null_mut(),
                &mut reply.0,
                ptr::null_mut(),
                ptr::null_mut(),
                ptr::null_mut(),
            )
        };
        if major == sys::_GSS_S_CONTINUE_NEEDED {
            return Ok(None);
        }
        status(major, minor)?;

        let (mut client, mut service) = (RawName(ptr::null_mut()), RawName(ptr::null_mut()));
        let mut mechanism = ptr::null_mut();
        // SAFETY: the context is complete, and each `RawName` releases the name that it is given.
        let major = unsafe {
            sys::gss_inquire_context(
                &mut minor,
                self.context,
                &mut client.0,
                &mut service.0,
                ptr::null_mut(),
                &mut mechanism,
                ptr::null_mut(),
                ptr::null_mut(),
                ptr::null_mut(),
            )
        };
        status(major, minor)?;
        // SAFETY: the OID is null or GSSAPI's own, which lasts at least as long as the context.
        let mechanism = unsafe {
            mechanism
                .as_ref()
                .map(|oid| copy(oid.elements, oid.length as usize))
        };
        if mechanism.as_deref() != Some(&*GSS_MECH_KRB5) {
            return Ok(None);
        }
        Ok(Some(Ticket {
            client: display(&client)?,
            service: display(&service)?,
            reply: Some(reply.to_vec()).filter(|reply| !reply.is_empty()),
        }))
    }

    /// When the client got its ticket-granting ticket, in Unix time. `None` if GSSAPI does not say.
    pub(super) fn auth_time_secs(&self) -> Option<u32> {
        let mut oid = sys::gss_OID_desc {
            length: AUTH_TIME_OID.len() as u32,
            elements: AUTH_TIME_OID.as_ptr().cast_mut().cast(),
        };
        let mut set = ptr::null_mut();
        // SAFETY: GSSAPI only reads the OID. The set is null or holds `count` buffers, and is
        // released once, after the first has been copied.
        let (major, value) = unsafe {
            let major =
                sys::gss_inquire_sec_context_by_oid(&mut 0, self.context, &mut oid, &mut set);
            let first = set
                .as_ref()
                .filter(|set| set.count > 0)
                .and_then(|set| set.elements.as_ref());
            let value = first.map(|buffer| copy(buffer.value, buffer.length));
            sys::gss_release_buffer_set(&mut 0, &mut set);
            (major, value)
        };
        status(major, 0).ok()?;
        Some(u32::from_ne_bytes(value?.try_into().ok()?))
    }

    pub(super) fn seal(&mut self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let (mut minor, mut sealed) = (0, Buffer::new());
        // SAFETY: GSSAPI only reads the message, and checks the context itself.
        let major = unsafe {
            sys::gss_wrap(
                &mut minor,
                self.context,
                1,
                sys::GSS_C_QOP_DEFAULT,
                &mut borrowed(message),
                ptr::null_mut(),
                &mut sealed.0,
            )
        };
        status(major, minor).map(|()| sealed.to_vec())
    }

    pub(super) fn open(&mut self, sealed: &[u8]) -> Result<Vec<u8>, Error> {
        let (mut minor, mut message) = (0, Buffer::new());
        // SAFETY: GSSAPI only reads the sealed message, and checks the context itself.
        let major = unsafe {
            sys::gss_unwrap(
                &mut minor,
                self.context,
                &mut borrowed(sealed),
                &mut message.0,
                ptr::null_mut(),
                ptr::null_mut(),
            )
        };
        status(major, minor).map(|()| message.to_vec())
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        if !self.context.is_null() {
            // SAFETY: the handle came from `gss_accept_sec_context`, and has no other owner.
            unsafe { sys::gss_delete_sec_context(&mut 0, &mut self.context, ptr::null_mut()) };
        }
    }
}

/// A buffer for GSSAPI to fill.
struct Buffer(sys::gss_buffer_desc);

impl Buffer {
    fn new() -> Self {
        Self(sys::gss_buffer_desc {
            length: 0,
            value: ptr::null_mut(),
        })
    }

    fn to_vec(&self) -> Vec<u8> {
        // SAFETY: the buffer is empty, or as GSSAPI filled it.
        unsafe { copy(self.0.value, self.0.length) }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // SAFETY: the buffer is empty or was allocated by GSSAPI, and has no other owner.
        unsafe { sys::gss_release_buffer(&mut 0, &mut self.0) };
    }
}

fn display(name: &RawName) -> Result<Vec<u8>, Error> {
    let (mut minor, mut text) = (0, Buffer::new());
    // SAFETY: the name is null, which GSSAPI refuses, or a live handle.
    let major = unsafe { sys::gss_display_name(&mut minor, name.0, &mut text.0, ptr::null_mut()) };
    status(major, minor).map(|()| text.to_vec())
}

fn borrowed(bytes: &[u8]) -> sys::gss_buffer_desc {
    sys::gss_buffer_desc {
        length: bytes.len(),
        value: bytes.as_ptr().cast_mut().cast(),
    }
}

/// # Safety
/// `start` must be null, or point to `length` readable bytes.
unsafe fn copy(start: *const std::ffi::c_void, length: usize) -> Vec<u8> {
    if start.is_null() {
        return Vec::new();
    }
    // SAFETY: the caller promises this.
    unsafe { slice::from_raw_parts(start.cast(), length) }.to_vec()
}
