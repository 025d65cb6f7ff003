# Sourced by the recipes. `private_apt DIR ARCH` fetches the package lists of ARCH into DIR, and
# sets the array `apt` to the options that make apt work there: no root, and no trace on the host.
private_apt() {
  local state=$1 arch=$2
  mkdir -p "$state"/{lists/partial,archives/partial}
  : >"$state/status"
  apt=(-qq -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o APT::Sandbox::User=root
    -o "Dir::State::lists=$state/lists" -o "Dir::State::status=$state/status"
    -o "Dir::Cache=$state" -o "Dir::Cache::archives=$state/archives" -o Debug::NoLocking=1
    -o Acquire::Retries=3)
  apt-get "${apt[@]}" update
}
