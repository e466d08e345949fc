//! When a user last acted to prove who they are, which may be long before their session began.

/// The `auth_time` of a sign-in whose time nobody can tell, so that it never passes for a recent
/// one. It is not zero, because applications may take that for a missing or malformed claim.
const UNKNOWN_MS: u64 = 1000;

#[derive(Clone, Copy)]
pub(crate) enum AuthTime {
    /// Kith has just checked a password, a code or a passkey.
    Now,
    /// An external provider gave this time. `met_max_age_secs` is the `max_age` that Kith sent, if
    /// any, and that this time was found to meet. Zero means that Kith asked for a new sign-in.
    Upstream {
        unix_ms: u64,
        met_max_age_secs: Option<u64>,
    },
    /// The user got a ticket-granting ticket at this time. That can happen without them, for
    /// example from a keytab, so it never counts as a new sign-in.
    Ticket { unix_ms: u64 },
    /// Some providers give no time.
    Unknown,
}

impl AuthTime {
    /// The time for the `auth_time` claim.
    pub(crate) fn unix_ms(self, now_ms: u64) -> u64 {
        match self {
            Self::Now => now_ms,
            Self::Upstream { unix_ms, .. } | Self::Ticket { unix_ms } => {
                unix_ms.min(now_ms).max(UNKNOWN_MS)
            }
            Self::Unknown => UNKNOWN_MS,
        }
    }

    /// The time that Kith uses to decide whether a sign-in is recent enough. A sign-in that answers
    /// a request is dated late enough to satisfy that request. Otherwise a difference between
    /// clocks would send the user to sign in again and again.
    pub(super) fn fresh_at_ms(self, now_ms: u64, requested_at_ms: u64) -> u64 {
        let earliest_ms = match self {
            Self::Now => requested_at_ms,
            Self::Upstream {
                met_max_age_secs, ..
            } => met_max_age_secs.map_or(0, |secs| {
                requested_at_ms.saturating_sub(secs.saturating_mul(1000))
            }),
            Self::Ticket { .. } | Self::Unknown => return UNKNOWN_MS,
        };
        self.unix_ms(now_ms).max(earliest_ms)
    }
}
