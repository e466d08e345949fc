# shellcheck shell=bash
# The MIT KDC, which keeps its keys in the directory.

write_krb5_config() {
  cat >"$KRB5_CONFIG" <<E
[libdefaults]
  default_realm = $REALM
  dns_lookup_kdc = false
  dns_lookup_realm = false
  dns_canonicalize_hostname = false
  qualify_shortname = ""
  rdns = false
  forwardable = true
  udp_preference_limit = 1
[realms]
  $REALM = {
    kdc = 127.0.0.1:$KDC_PORT
  }
[domain_realm]
  .$DOMAIN = $REALM
E
  # A sign-in by SPAKE gets 49 KB of indicators, which swell its tickets as many groups would.
  cp "$KRB5_CONFIG" "$DIR/krb5-large-tickets.conf"
  printf '[plugins]\n  clpreauth = {\n    disable = spake\n  }\n' >>"$KRB5_CONFIG"
  cat >"$KRB5_KDC_PROFILE" <<E
[libdefaults]
  spake_preauth_groups = edwards25519
[kdcdefaults]
  kdc_listen = 127.0.0.1:$KDC_PORT
  kdc_tcp_listen = 127.0.0.1:$KDC_PORT
[realms]
  $REALM = {
    database_module = ldap
    key_stash_file = $DIR/kdc/stash
    supported_enctypes = aes256-sha2:normal aes256-sha1:normal
    default_principal_flags = +preauth
$(printf '    spake_preauth_indicator = %01000d\n' {1..49})
  }
[dbmodules]
  ldap = {
    db_library = kldap
    ldap_servers = $LDAP_URL
    ldap_kerberos_container_dn = cn=kerberos,$SUFFIX
    ldap_kdc_dn = "$ROOT_DN"
    ldap_kadmind_dn = "$ROOT_DN"
    ldap_service_password_file = $DIR/kdc/ldap.stash
    ldap_conns_per_server = 2
    disable_last_success = true
  }
[logging]
  default = FILE:$DIR/log/kdc.log
E
  echo "$ROOT_DN#{HEX}$(printf %s "$ROOT_PW" | od -An -tx1 | tr -d ' \n')" >"$DIR/kdc/ldap.stash"
}

# The entries already are principals, as in FreeIPA, and only lack keys.
create_principals() {
  local name host
  kdb5_ldap_util -D "$ROOT_DN" -w "$ROOT_PW" create -r "$REALM" -subtrees "$SUFFIX" -sscope SUB -s -P "$(uuid)"
  {
    for name in "${LOGINS[@]}"; do
      echo "cpw -pw $PASSWORD $name"
      echo "modprinc +requires_preauth $name"
    done
    echo "addprinc -pw $PASSWORD alice/admin"
    for name in "${HOSTS[@]/#/HTTP/}" "${OTHER_SERVICES[@]}"; do
      echo "ktadd -k $DIR/keytabs/${name/\//-}.keytab $name.$DOMAIN"
    done
    echo "ktadd -norandkey -k $DIR/keytabs/HTTP-ipa1.keytab HTTP/sso.$DOMAIN"
    for host in "${HOSTS[@]}"; do echo "modprinc +ok_to_auth_as_delegate HTTP/$host.$DOMAIN"; done
  } | kadmin.local -r "$REALM" -p admin
}

start_kdc() {
  krb5kdc -n -r "$REALM" &
  KRB5CCNAME=MEMORY: wait_for 'the KDC' kinit -kt "$DIR/keytabs/HTTP-ipa1.keytab" "HTTP/$LDAP_HOST"
}
