#include <sys/stat.h>

#include "tests/packaging/installation.hpp"
#include "userspace/os/uffd/broker_link.hpp"

using namespace mpager::testing;
namespace fs = std::filesystem;

namespace {

void check_promised_files(const fs::path& prefix, const std::string& libdir) {
  for (const std::string& file : CommandLine{
           "bin/mpager", "lib/mpager/libmpager-shim.so", "include/mpager/mpager.h",
           "include/mpager/mpager.hpp", "include/mpager/policy.h", libdir + "/libmpager.so",
           libdir + "/libmpager.so.1", libdir + "/pkgconfig/mpager.pc",
           libdir + "/cmake/mpager/mpagerConfig.cmake", "share/bash-completion/completions/mpager",
           "lib/systemd/system/mpager-broker.service",
           "lib/systemd/system/sockets.target.wants/mpager-broker.socket",
           "lib/sysusers.d/mpager.conf", "share/doc/mpager/running.md",
           "share/doc/mpager/examples/sort_records.cpp"}) {
    CHECK_MESSAGE(fs::is_regular_file(prefix / file), file);
  }
}

// `doctor` names it whether or not paging can work.
void check_finds_shim(const std::string& program, const fs::path& shim) {
  const std::string found = run({program, "doctor"}).out;
  CHECK_MESSAGE(contains(found, "ok    shim: " + fs::canonical(shim).string() + "\n"), found);
}

void check_refused(const Outcome& outcome, const std::string& reason) {
  CHECK(outcome.status != 0);
  CHECK_MESSAGE(contains(outcome.err, reason), outcome.err);
}

void check_client_works(const std::string& client, const ScratchDir& folder) {
  check_verified(run({client, folder.path(), folder / "plugin.so"}));
}

}  // namespace

TEST_CASE("install: DESTDIR gets the promised files, readable by all, and no file names it") {
  const ScratchDir folder;
  const std::string stage = folder / "it's a stage";
  const mode_t mask = ::umask(077);
  const Outcome outcome =
      run_make({"install", "DESTDIR=" + stage, "PREFIX=/usr", "LIBDIR=/usr/lib64"});
  ::umask(mask);
  output_of(outcome);
  check_promised_files(stage + "/usr", "lib64");
  CHECK(read_file(stage + "/usr/lib64/pkgconfig/mpager.pc").starts_with("prefix=/usr\n"));
  CHECK(contains(read_file(stage + "/usr/share/doc/mpager/NOTICES"), "Chart.js"));
  CHECK(output_of(run({"find", stage, "!", "-perm", "-o=r"})) == "");
  CHECK(run({"grep", "-rlF", stage, stage}).status == 1);
}

TEST_CASE("install: uninstall leaves exactly what was there before, even after a reinstall") {
  const ScratchDir prefix;
  fs::create_directories(prefix / "include");
  fs::create_directories(prefix / "share/man/man1");
  write_file(prefix / "share/man/man1/mpager-of-another.1", "");
  const std::set<std::string> before = contents_of(prefix.path());
  const std::string where = "PREFIX=" + prefix.path().string();

  output_of(run_make({"install", where, "LIBDIR=lib64"}));
  output_of(run_make({"install", where}));
  CHECK(fs::exists(prefix / "lib/libmpager.so"));
  CHECK(!fs::exists(prefix / "lib64"));
  output_of(run_make({"uninstall", where}));
  CHECK(contents_of(prefix.path()) == before);
  check_refused(run_make({"uninstall", where}), "has put no mpager under");
}

TEST_CASE("install: a place that cannot work is refused before anything is copied") {
  const ScratchDir prefix;
  const std::string where = "PREFIX=" + prefix.path().string();
  check_refused(run_make({"install", where, "LIBDIR=../lib"}), "LIBDIR must be a folder under");
  write_file(prefix / "share", "");
  check_refused(run_make({"install", where}), "share is not a folder");
  CHECK(contents_of(prefix.path()) == std::set<std::string>{"share"});
}

TEST_CASE("install: the program finds its shim after a move and through links, or says why not") {
  const Installation installed;
  const std::string shim = installed / "lib/mpager/libmpager-shim.so";
  check_finds_shim(installed / "bin/mpager", shim);

  const ScratchDir elsewhere;
  fs::create_symlink(installed / "bin/mpager", elsewhere / "link");
  check_finds_shim(elsewhere / "link", shim);

  fs::create_directories(elsewhere / "real/bin");
  fs::copy(installed / "bin/mpager", elsewhere / "real/bin");
  CHECK(contains(run({elsewhere / "real/bin/mpager", "doctor"}).out, "not copied alone"));

  fs::create_directories(elsewhere / "prefix");
  fs::create_directory_symlink("../real/bin", elsewhere / "prefix/bin");
  output_of(run_make({"install", "PREFIX=" + elsewhere / "prefix"}));
  check_finds_shim(elsewhere / "prefix/bin/mpager",
                   elsewhere / "real/lib/mpager/libmpager-shim.so");
}

TEST_CASE("install: sort runs under the installed pager, from a path that LD_PRELOAD cannot hold") {
  NEEDS_PAGING();
  const Installation installed("moved: with spaces");
  const ScratchDir folder;
  const std::string script = "seq 200000 | LC_ALL=C sort -r -S 20M | cksum";
  CHECK(output_of(run({installed / "bin/mpager", "run", "--memory", "6M", "--strict", "--stats",
                       folder / "stats", "--", "sh", "-c", script})) ==
        output_of(run({"sh", "-c", script})));
  check_really_paged(Stats(read_file(folder / "stats")));
}

TEST_CASE("install: a client and a plugin build through pkg-config") {
  SKIP_UNLESS(is_installed("pkg-config"), "pkg-config is not installed");
  const Installation installed("moved", "lib/two/deep");
  const ScratchDir folder;
  const std::string script = R"sh(
    export PKG_CONFIG_PATH=$1 && cd "$3"
    cc "$2/c_client.c" $(pkg-config --cflags --libs mpager) -o c_client
    cc -shared -fPIC "$2/plugin.c" $(pkg-config --cflags mpager) -o plugin.so
    echo "mpager $(pkg-config --modversion mpager)")sh";
  CHECK(output_of(run({"sh", "-ec", script, "-", installed / "lib/two/deep/pkgconfig",
                       source_path("tests/compat/v1"), folder.path()})) ==
        run_mpager({"--version"}).out);
  check_client_works(folder / "c_client", folder);
  CHECK(contains(output_of(run({"ldd", folder / "c_client"})), installed / "lib"));
}

TEST_CASE("install: a client and a plugin build through CMake") {
  SKIP_UNLESS(is_installed("cmake"), "cmake is not installed");
  const Installation installed("moved with spaces");
  const ScratchDir folder;
  output_of(run({"cmake", "-S", source_path("tests/compat/v1"), "-B", folder.path(),
                 "-DCMAKE_PREFIX_PATH=" + installed / ""}));
  output_of(run({"env", "-u", "MAKEFLAGS", "cmake", "--build", folder.path()}));
  check_client_works(folder / "cpp_client", folder);
  CHECK(contains(output_of(run({"ldd", folder / "cpp_client"})), installed / "lib"));
}

TEST_CASE("install: systemd accepts the broker's units, and makes the group that they name") {
  SKIP_UNLESS(is_installed("systemd-analyze"), "systemd is not installed");
  SKIP_UNLESS(::geteuid() == 0, "making a group needs root");
  const ScratchDir root;
  output_of(run_make({"install", "DESTDIR=" + root.path().string(), "PREFIX=/usr"}));
  const std::string option = "--root=" + root.path().string();
  const Outcome verdict =
      run({"systemd-analyze", "verify", option, "--man=no", "--recursive-errors=no",
           "mpager-broker.socket", "mpager-broker.service"});
  CHECK(output_of(verdict) + verdict.err == "");

  fs::create_directory(root / "etc");
  output_of(run({"systemd-sysusers", option, "mpager.conf"}));
  CHECK(read_file(root / "etc/group").starts_with("mpager:x:"));
  const std::string socket = read_file(root / "usr/lib/systemd/system/mpager-broker.socket");
  CHECK(contains(socket, std::string("\nListenSequentialPacket=") + mpager::kBrokerAddress +
                             "\nSocketGroup=mpager\nSocketMode=0660\n"));
}

TEST_CASE("install: the Debian package holds a working program, and names what it needs") {
  SKIP_UNLESS(is_installed("dpkg-shlibdeps"), "dpkg-dev is not installed");
  const ScratchDir folder;
  output_of(run_make({"deb", "DEB_DIR=" + folder.path().string()}));
  const std::string package = folder / *contents_of(folder.path()).begin();
  const auto field = [&](const char* name) {
    return output_of(run({"dpkg-deb", "--field", package, name}));
  };
  CHECK("mpager " + field("Version") == run_mpager({"--version"}).out);
  for (const char* library : {"libc6 (>=", "libstdc++6", "liburing", "libfmt", "libtbb"}) {
    CHECK_MESSAGE(contains(field("Depends"), library), library);
  }

  const fs::path usr = folder.path() / "root/usr";
  output_of(run({"dpkg-deb", "--raw-extract", package, folder / "root"}));
  check_promised_files(usr, "lib/x86_64-linux-gnu");
  check_finds_shim(usr / "bin/mpager", usr / "lib/mpager/libmpager-shim.so");
  for (const std::string& script : CommandLine{"postinst", "prerm", "postrm"}) {
    CHECK_MESSAGE(::access((folder / ("root/DEBIAN/" + script)).c_str(), X_OK) == 0, script);
  }
  CHECK(fs::exists(usr / "share/man/man1/mpager-run.1.gz"));
  CHECK(contains(read_file(usr / "share/doc/mpager/copyright"), "The mpager authors"));
  output_of(run({"env", "-C", folder / "root", "md5sum", "--check", "--quiet", "DEBIAN/md5sums"}));
}
