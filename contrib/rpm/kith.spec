# From a checkout, with the network for crates:
#   git archive --prefix=kith-0.2.0/ -o ~/rpmbuild/SOURCES/kith-0.2.0.tar.gz HEAD
#   rpmbuild -ba contrib/rpm/kith.spec

# The release profile strips the programs.
%global debug_package %{nil}

Name:           kith
Version:        0.2.0
Release:        1%{?dist}
Summary:        OAuth 2.0 and OpenID Connect provider that runs as a leaderless cluster
License:        Apache-2.0
Source0:        %{name}-%{version}.tar.gz

BuildRequires:  cargo >= 1.95
BuildRequires:  clang-devel
BuildRequires:  gcc
BuildRequires:  krb5-devel
BuildRequires:  pkgconf-pkg-config
BuildRequires:  systemd-rpm-macros
Requires(pre):  systemd
Recommends:     ca-certificates

%description
Every node serves every endpoint. There is no leader, shared database or
sticky session. Users are local, or come from FreeIPA.

%prep
%autosetup

%build
cargo build --release --locked --features kerberos

%install
contrib/install.sh target/release %{buildroot}

%post
systemd-sysusers kith.conf
%systemd_post kith.service

%preun
%systemd_preun kith.service

%postun
%systemd_postun_with_restart kith.service

%files
%license LICENSE
%doc %{_datadir}/doc/kith
%dir %{_sysconfdir}/kith
%config(noreplace) %{_sysconfdir}/kith/config.toml
%{_bindir}/kith
%{_bindir}/kithctl
%{_prefix}/lib/systemd/system/kith.service
%{_prefix}/lib/sysusers.d/kith.conf
%{_mandir}/man1/kith*.1*
%{_datadir}/bash-completion/completions/kith*
%{_datadir}/fish/vendor_completions.d/kith*.fish
%{_datadir}/zsh/site-functions/_kith*
