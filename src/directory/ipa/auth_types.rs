//! `ipaUserAuthType`: the ways in which FreeIPA lets a user sign in.

use super::{Account, Ipa, grant::Grant};
use crate::directory::Unavailable;
use crate::directory::ldap::entry::Search;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct AuthTypes {
    pub(super) password: bool,
    pub(super) otp: bool,
    pub(super) only_otp: bool,
    pub(super) idp: bool,
    passkey: bool,
}

impl AuthTypes {
    /// The user's own types apply, else the global ones, else a password. If the global types
    /// include `disabled`, the user's own are ignored.
    fn of(own: &[String], global: &[String]) -> Self {
        let is_disabled = |name: &String| name.eq_ignore_ascii_case("disabled");
        let own = if global.iter().any(is_disabled) {
            &[]
        } else {
            own
        };
        let chosen = [own, global]
            .into_iter()
            .find(|names| !names.iter().all(is_disabled));
        let has = |name: &str| {
            chosen.is_some_and(|all| all.iter().any(|one| one.eq_ignore_ascii_case(name)))
        };
        Self {
            password: chosen.is_none() || has("password") || has("hardened"),
            otp: has("otp"),
            only_otp: chosen.is_some_and(|all| {
                all.iter()
                    .all(|one| is_disabled(one) || one.eq_ignore_ascii_case("otp"))
            }),
            idp: has("idp"),
            passkey: has("passkey"),
        }
    }

    /// Whether the user may sign in with a passkey that Kith stores. A user with the type `otp`
    /// also needs the type `passkey`, because otherwise the passkey would still work after an
    /// administrator removed their OTP token.
    pub(super) fn takes_passkey(self) -> bool {
        self.passkey || (self.password && !self.otp)
    }

    pub(super) fn takes_password(self) -> bool {
        self.password || self.otp
    }
}

impl Ipa {
    pub(super) async fn auth_types(&self, account: &Account) -> Result<AuthTypes, Unavailable> {
        Ok(AuthTypes::of(
            &account.auth_types,
            &self.global_auth_types().await?,
        ))
    }

    pub(super) async fn global_auth_types(&self) -> Result<Vec<String>, Unavailable> {
        let ask = async {
            let search = Search::entry("cn=ipaConfig,cn=etc", &["objectClass", "ipaUserAuthType"]);
            let config = self.replicas.search(search).await?.pop();
            let config =
                config.ok_or_else(|| Grant::GlobalConfiguration.missing("cn=ipaConfig"))?;
            config.require(&["objectClass"], Grant::GlobalConfiguration)?;
            if config.has("objectClass", "ipaUserAuthTypeClass") {
                config.require(&["ipaUserAuthType"], Grant::GlobalConfiguration)?;
            }
            Ok(config.all("ipaUserAuthType").to_vec())
        };
        self.global_auth_types.get_or((), ask).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(own: &str, global: &str) -> (bool, bool) {
        let list = |names: &str| {
            names
                .split_whitespace()
                .map(str::to_owned)
                .collect::<Vec<_>>()
        };
        let types = AuthTypes::of(&list(own), &list(global));
        (types.password, types.otp)
    }

    #[test]
    fn the_users_own_types_beat_the_global_ones_unless_those_are_disabled() {
        assert_eq!(of("", ""), (true, false));
        assert_eq!(of("", "otp"), (false, true));
        assert_eq!(of("password", "otp"), (true, false));
        assert_eq!(of("OTP", "disabled"), (true, false));
        assert_eq!(of("password", "disabled otp"), (false, true));
    }

    #[test]
    fn a_type_that_a_bind_cannot_check_does_not_fall_back_to_a_password() {
        for only in ["pkinit", "radius", "passkey", "idp", "something-new"] {
            assert_eq!(of(only, "password"), (false, false), "{only}");
        }
    }

    #[test]
    fn a_user_with_codes_needs_the_type_passkey_for_a_passkey() {
        assert!(!AuthTypes::of(&["otp".into()], &[]).takes_passkey());
        assert!(AuthTypes::of(&["otp".into(), "passkey".into()], &[]).takes_passkey());
    }
}
