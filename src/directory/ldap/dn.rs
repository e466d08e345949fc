//! Distinguished names as the directory writes them (RFC 4514), compared as it compares them.

/// The relative names from the entry up to the root, unescaped and in lower case.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Dn(Vec<String>);

impl Dn {
    pub(crate) fn parse(text: &str) -> Self {
        let (mut names, mut name) = (Vec::new(), Vec::new());
        let mut rest = text.as_bytes();
        loop {
            rest = match rest {
                [b'\\', high, low, rest @ ..] if let Some(byte) = hex(*high, *low) => {
                    name.push(byte);
                    rest
                }
                [b'\\', byte, rest @ ..] => {
                    name.push(*byte);
                    rest
                }
                [b',', rest @ ..] => {
                    names.push(normalise(&std::mem::take(&mut name)));
                    rest
                }
                [byte, rest @ ..] => {
                    name.push(*byte);
                    rest
                }
                [] => break,
            };
        }
        names.push(normalise(&name));
        Self(names)
    }

    pub(crate) fn child(mut self, name: &str) -> Self {
        self.0.insert(0, name.to_owned());
        self
    }

    pub(in crate::directory) fn ancestor(&self, levels: usize) -> Self {
        Self(self.0.iter().skip(levels).cloned().collect())
    }

    /// The value in `<attribute>=<value>,<container>`.
    pub(crate) fn value_under(&self, attribute: &str, container: &Dn) -> Option<&str> {
        let (first, parent) = self.0.split_first()?;
        let value = first.strip_prefix(attribute)?.strip_prefix('=')?;
        (parent == container.0).then_some(value)
    }
}

impl std::fmt::Display for Dn {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let names = self.0.iter().filter_map(|name| name.split_once('='));
        let names =
            names.map(|(attribute, value)| format!("{attribute}={}", ldap3::dn_escape(value)));
        f.write_str(&names.collect::<Vec<_>>().join(","))
    }
}

fn hex(high: u8, low: u8) -> Option<u8> {
    let digit = |byte| char::from(byte).to_digit(16);
    u8::try_from(digit(high)? * 16 + digit(low)?).ok()
}

fn normalise(name: &[u8]) -> String {
    String::from_utf8_lossy(name).trim_start().to_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn group(dn: &str) -> Option<String> {
        Dn::parse(dn)
            .value_under("cn", &Dn::parse("cn=groups,dc=a"))
            .map(str::to_owned)
    }

    #[test]
    fn escapes_are_part_of_the_name() {
        assert_eq!(group(r"cn=R\2CD,cn=groups,dc=a").as_deref(), Some("r,d"));
        assert_eq!(
            group(r"CN=r\,d\\, CN=Groups, DC=a").as_deref(),
            Some(r"r,d\")
        );
        assert_eq!(
            group(r"cn=\C3\A9quipe,cn=groups,dc=a").as_deref(),
            Some("équipe")
        );
    }

    #[test]
    fn an_escaped_comma_does_not_move_an_entry_into_a_container() {
        assert_eq!(group(r"cn=admins\,cn=groups,dc=a"), None);
        assert_eq!(group("cn=admins,cn=roles,dc=a"), None);
        assert_eq!(group("cn=admins,cn=below,cn=groups,dc=a"), None);
    }
}
