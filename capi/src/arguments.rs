//! C's arguments as Rust values. Null is refused here; all else is the caller's promise.

use std::ffi::{CStr, c_char};
use std::slice;

use fibforge::KeyKind;

use crate::error::Error;

pub(crate) fn kind(family: u8) -> Result<KeyKind, Error> {
    match family {
        4 => Ok(KeyKind::Ipv4),
        6 => Ok(KeyKind::Ipv6),
        _ => Err(Error::Family(family)),
    }
}

/// # Safety
/// `text` is null, or a string that stays as it is for `'a`.
pub(crate) unsafe fn text<'a>(
    text: *const c_char,
    name: &'static str,
) -> Result<Option<&'a str>, Error> {
    if text.is_null() {
        return Ok(None);
    }
    // SAFETY: the caller says so.
    let text = unsafe { CStr::from_ptr(text) };
    text.to_str().map(Some).map_err(|_| Error::NotUtf8(name))
}

/// # Safety
/// `first` is null, or leads to `count` items that stay as they are for `'a`.
#[inline]
pub(crate) unsafe fn items<'a, T>(
    first: *const T,
    count: usize,
    name: &'static str,
) -> Result<&'a [T], Error> {
    if count == 0 {
        return Ok(&[]);
    }
    check(first, name)?;
    // SAFETY: it is aligned and not null, and the caller promises the rest.
    Ok(unsafe { slice::from_raw_parts(first, count) })
}

/// # Safety
/// `first` is null, or leads to `count` items that nothing else uses for `'a`.
#[inline]
pub(crate) unsafe fn places<'a, T>(
    first: *mut T,
    count: usize,
    name: &'static str,
) -> Result<&'a mut [T], Error> {
    if count == 0 {
        return Ok(&mut []);
    }
    check(first, name)?;
    // SAFETY: it is aligned and not null, and the caller promises the rest.
    Ok(unsafe { slice::from_raw_parts_mut(first, count) })
}

/// # Safety
/// As for [`places`], with one item.
#[inline]
pub(crate) unsafe fn place<'a, T>(item: *mut T, name: &'static str) -> Result<&'a mut T, Error> {
    // SAFETY: the caller says so.
    Ok(&mut unsafe { places(item, 1, name) }?[0])
}

/// # Safety
/// As for [`items`], with one.
#[inline]
pub(crate) unsafe fn item<'a, T>(item: *const T, name: &'static str) -> Result<&'a T, Error> {
    // SAFETY: the caller says so.
    Ok(&unsafe { items(item, 1, name) }?[0])
}

#[inline]
fn check<T>(pointer: *const T, name: &'static str) -> Result<(), Error> {
    if pointer.is_null() || !pointer.is_aligned() {
        return Err(Error::Pointer(name));
    }
    Ok(())
}
