// Package slot is what the appliance's builder, boot loader and running system agree on: the
// partitions, the boot loader's record, and the form of a system and of an upgrade.
package slot

// Name is one of the two slots, or empty for none.
type Name string

// The slots.
const (
	A Name = "a"
	B Name = "b"
)

// Other is the slot that n is not.
func (n Name) Other() Name {
	if n == A {
		return B
	}
	return A
}

// Partition is where the slot is.
func (n Name) Partition() Partition {
	if n == A {
		return SlotA
	}
	return SlotB
}

// Partition is a number in the disk's table. grub.cfg has them too, and disks in service keep them for ever.
type Partition int

// The partitions.
const (
	Setup  Partition = iota + 1 // FAT; the first, since some systems show no other of a USB stick
	EFI                         // GRUB for UEFI, and the script of both GRUBs
	BIOS                        // GRUB for a BIOS
	Record                      // GRUB's environment block, in a tar archive, where it never moves
	SlotA
	SlotB
	Data // the last, so that it can grow
)

// Size is that of a slot, in bytes.
const Size = 60 << 20

// Unused is the UUID of the data partition in the image. It gets its own once it has a file system.
const Unused = "5ba9a7e0-0000-4000-8000-000000000007"
