//! When a user last acted to prove who they are, which may be long before their session began.

/// The `auth_time` of a sign-in whose time nobody can tell, so that it never passes for a recent
/// one. It is not zero, because applications may take that for a missing or malformed claim.
const UNKNOWN_MS: u64 = 1000;

#[derive(Clone, Copy)]
pub(super) enum AuthTime {
    /// Kith has just checked a password, a code or a passkey.
    Now,
    /// An external provider gave this time. It is `on_demand` if Kith asked the provider for a new
    /// sign-in, and found that the time shows one.
    Upstream { unix_ms: u64, on_demand: bool },
    /// A browser sends a Kerberos ticket by itself, and some providers give no time.
    Unknown,
}

impl AuthTime {
    /// The time that applications are told.
    pub(super) fn unix_ms(self, now_ms: u64) -> u64 {
        match self {
            Self::Now => now_ms,
            Self::Upstream { unix_ms, .. } => unix_ms.min(now_ms).max(UNKNOWN_MS),
            Self::Unknown => UNKNOWN_MS,
        }
    }

    /// The time by which Kith judges freshness. A sign-in that answers a request is never older
    /// than the request, or clocks that differ would send the user to sign in again and again.
    pub(super) fn fresh_at_ms(self, now_ms: u64, asked_at_ms: u64) -> u64 {
        let answers_request = match self {
            Self::Now => true,
            Self::Upstream { on_demand, .. } => on_demand,
            Self::Unknown => false,
        };
        let earliest_ms = if answers_request { asked_at_ms } else { 0 };
        self.unix_ms(now_ms).max(earliest_ms)
    }
}
