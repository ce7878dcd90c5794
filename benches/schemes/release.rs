//! Builds `release_shim.rs` against the release that `FIBFORGE_RELEASE` names, and loads it.

#![expect(unsafe_code, reason = "the two builds meet through C functions")]

use std::env;
use std::ffi::c_void;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use fibforge::{HopId, Image};
use libloading::Library;

type Lookup = unsafe extern "C" fn(*const c_void, bool, *const c_void, *mut HopId, usize);

pub struct Release {
    open: unsafe extern "C" fn(*const u8, usize) -> *const c_void,
    lookup_ipv4: Lookup,
    lookup_ipv6: Lookup,
}

impl Release {
    /// The variable names a `fibforge` command, beside which `cargo build` has left its library.
    pub fn load() -> Result<Option<Self>> {
        let Some(program) = env::var_os("FIBFORGE_RELEASE") else {
            return Ok(None);
        };
        let program = Path::new(&program);
        let source = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/benches/schemes/release_shim.rs"
        );
        let object = concat!(env!("CARGO_TARGET_TMPDIR"), "/release_shim.so");
        let library = program.with_file_name("libfibforge.rlib");
        let status = Command::new("rustc")
            .args([
                source,
                "-O",
                "--edition=2024",
                "--crate-type=cdylib",
                "-o",
                object,
            ])
            .arg(format!("--extern=fibforge={}", library.display()))
            .arg("-L")
            .arg(program.with_file_name("deps"))
            .status()?;
        ensure!(
            status.success(),
            "build the release with this Rust, by `cargo build --release`"
        );

        // SAFETY: the library is the one just built, it is never unloaded, and these are its
        // signatures.
        unsafe {
            let library = Box::leak(Box::new(Library::new(object)?));
            Ok(Some(Self {
                open: *library.get("open_image")?,
                lookup_ipv4: *library.get("lookup_ipv4")?,
                lookup_ipv6: *library.get("lookup_ipv6")?,
            }))
        }
    }

    /// `None` if the release does not know the image's layout.
    pub fn open(&self, image: &Image) -> Option<Table<'_>> {
        let bytes = image.to_bytes();
        // SAFETY: they are those of a slice.
        let handle = unsafe { (self.open)(bytes.as_ptr(), bytes.len()) };
        (!handle.is_null()).then_some(Table {
            release: self,
            handle,
        })
    }
}

pub struct Table<'a> {
    release: &'a Release,
    /// It is never freed.
    handle: *const c_void,
}

impl Table<'_> {
    /// `A` is `u32` or `u128`.
    pub fn lookup<A>(&self, is_batched: bool, addresses: &[A], hops: &mut [HopId]) {
        assert_eq!(addresses.len(), hops.len());
        let lookup = match size_of::<A>() {
            4 => self.release.lookup_ipv4,
            16 => self.release.lookup_ipv6,
            _ => unreachable!("it is no address"),
        };
        // SAFETY: the handle is valid, and the sizes were just checked.
        unsafe {
            lookup(
                self.handle,
                is_batched,
                addresses.as_ptr().cast(),
                hops.as_mut_ptr(),
                hops.len(),
            );
        }
    }
}
