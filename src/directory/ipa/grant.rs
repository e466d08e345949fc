//! The FreeIPA permissions that Kith depends on, so that an error can name the one that is missing.

use crate::directory::{error::Unavailable, ldap::entry::Entry};

#[derive(Clone, Copy, Debug)]
pub(super) enum Grant {
    Users,
    Membership,
    KerberosAttributes,
    GlobalConfiguration,
    AccessRules,
    UserAuthentication,
    Topology,
    Providers,
    ProviderSecrets,
}

impl Grant {
    pub(super) fn missing(self, hidden: impl AsRef<str>) -> Unavailable {
        let (permission, privilege) = self.names();
        Unavailable::new(
            format!("the directory has not granted this service the permission \"{permission}\""),
            format!(
                "cannot read {}. Run ansible/playbooks/ipa_permissions.yml, or: {}",
                hidden.as_ref(),
                match privilege {
                    Some(privilege) => format!(
                        "ipa privilege-add-permission '{privilege}' --permissions='{permission}'; \
                         ipa role-add-member 'Kith Services' --services=HTTP/$(hostname -f)"
                    ),
                    None => format!("ipa permission-mod '{permission}' --bindtype=all"),
                }
            ),
        )
    }

    /// The permission, and the privilege that holds it unless FreeIPA gives it to all by default.
    fn names(self) -> (&'static str, Option<&'static str>) {
        const IDP: Option<&str> = Some("Kith IdP Read");
        match self {
            Self::Users => ("System: Read User IPA Attributes", None),
            Self::Membership => ("System: Read User Membership", None),
            Self::KerberosAttributes => ("System: Read User Kerberos Attributes", None),
            Self::GlobalConfiguration => ("System: Read Global Configuration", None),
            Self::AccessRules => ("System: Read HBAC Rules", None),
            Self::UserAuthentication => ("Kith - Read User IdP Links", IDP),
            Self::Topology => ("System: Read Topology Segments", Some("Kith Topology Read")),
            Self::Providers => ("System: Read External IdP server", IDP),
            Self::ProviderSecrets => ("System: Read External IdP server client secret", IDP),
        }
    }
}

impl Entry {
    pub(super) fn may_read(&self, attribute: &str) -> bool {
        let rights = self.all("attributeLevelRights").iter();
        rights
            .flat_map(|rights| rights.split(','))
            .filter_map(|pair| pair.trim().split_once(':'))
            .any(|(name, rights)| name.eq_ignore_ascii_case(attribute) && rights.contains('r'))
    }

    /// The directory leaves out what the reader may not see, so a hidden `nsAccountLock` looks like
    /// an unlocked account. Every search asks for the reader's effective rights, which tell the
    /// two apart.
    pub(super) fn require(&self, attributes: &[&str], grant: Grant) -> Result<(), Unavailable> {
        let hidden: Vec<_> = attributes
            .iter()
            .copied()
            .filter(|name| !self.may_read(name))
            .collect();
        if hidden.is_empty() {
            Ok(())
        } else {
            Err(grant.missing(format!("{} of {}", hidden.join(", "), self.dn)))
        }
    }
}
