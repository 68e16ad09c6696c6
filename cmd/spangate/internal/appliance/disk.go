package appliance

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spangate/spangate/cmd/internal/slot"
)

// diskPatience is for a RAID controller or a USB stick to show its disk.
const diskPatience = 45 * time.Second

// partition is a link to that partition of the disk that was booted.
func partition(p slot.Partition) string { return fmt.Sprint(runDir, "/partition-", p) }

// findData waits for the one device that a tag such as PARTUUID=… names.
func findData(tag string) (string, error) {
	for deadline := time.Now().Add(diskPatience); time.Now().Before(deadline); time.Sleep(250 * time.Millisecond) {
		out, _ := exec.Command("blkid", "-c", "/dev/null", "-o", "device", "-t", tag).Output() // it fails if there is none
		if found := strings.Fields(string(out)); len(found) == 1 {
			return found[0], nil
		} else if len(found) > 1 {
			return "", fmt.Errorf("%s are copies of one another; take one disk out, and restart", strings.Join(found, " and "))
		}
	}
	return "", fmt.Errorf("no disk has %s; the image may lack its controller's driver", tag)
}

// adoptDisk makes the links to the partitions beside the data partition, and returns their disk.
func adoptDisk(device string) (string, error) {
	own, err := filepath.EvalSymlinks("/sys/class/block/" + filepath.Base(device))
	if err != nil {
		return "", err
	}
	numbers, _ := filepath.Glob(filepath.Dir(own) + "/*/partition") // the pattern is sound
	for _, path := range numbers {
		n, _ := strconv.Atoi(text(path)) // the kernel wrote it
		if err := os.Symlink("/dev/"+filepath.Base(filepath.Dir(path)), partition(slot.Partition(n))); err != nil {
			return "", err
		}
	}
	return "/dev/" + filepath.Base(filepath.Dir(own)), nil
}

// firstUse grows the data partition to the end of the disk, and gives it a file system.
// Its new UUID comes last, so after a power cut all of this is done again, and later none of it is.
func firstUse(disk, device string) error {
	number := fmt.Sprint(slot.Data)
	grow := exec.Command("sfdisk", "--quiet", "--wipe-partitions", "never", "-N", number, disk)
	grow.Stdin = strings.NewReader(", +\n")
	var id [16]byte
	_, _ = rand.Read(id[:]) // it never fails
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	for _, c := range []*exec.Cmd{
		exec.Command("sfdisk", "--quiet", "--no-tell-kernel", "--relocate", "gpt-bak-std", disk),
		grow,
		exec.Command("mke2fs", "-q", "-F", "-t", "ext4", "-L", "spangate-data", "-E", "nodiscard", device),
		exec.Command("sfdisk", "--quiet", "--no-tell-kernel", "--part-uuid", disk, number,
			fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])),
	} {
		if err := finish(c); err != nil {
			return during("preparing "+device, err)
		}
	}
	return nil
}

// mountData mounts what the kernel's command line names, if anything.
func mountData() error {
	tag := argument("spangate.data")
	if tag == "" {
		return nil
	}
	device, err := findData(tag)
	if err != nil {
		return err
	}
	if running() != "" {
		disk, err := adoptDisk(device)
		if err == nil && tag == "PARTUUID="+slot.Unused {
			err = firstUse(disk, device)
		}
		if err != nil {
			return err
		}
	}
	// Below 4, the status says what was mended. Nobody is there to be asked about the rest.
	check := exec.Command("e2fsck", "-p", device)
	if finish(check) != nil && check.ProcessState.ExitCode() >= 4 {
		_ = run("e2fsck", "-y", device) // mounting gives the verdict
	}
	return during("mounting "+device, unix.Mount(device, dataDir, "ext4", unix.MS_NOATIME|unix.MS_NOSUID|unix.MS_NODEV, "errors=remount-ro"))
}

// dataKept reports whether /data is a disk that can be written, and not the memory that stands in for one.
func dataKept() bool {
	var fs unix.Statfs_t
	return unix.Statfs(dataDir, &fs) == nil && fs.Type == unix.EXT4_SUPER_MAGIC && fs.Flags&unix.ST_RDONLY == 0
}

// record is the boot record, locked against other processes.
type record struct {
	slot.Boot
	file *os.File
}

func openRecord(lock int) (*record, error) {
	f, err := os.OpenFile(partition(slot.Record), os.O_RDWR|os.O_SYNC, 0)
	if errors.Is(err, os.ErrNotExist) {
		return nil, errors.New("this machine has no slots, since it did not start from its own disk; replace the files that it boots from")
	} else if err != nil {
		return nil, err
	}
	r, sector := &record{file: f}, make([]byte, slot.RecordSize)
	if err = unix.Flock(int(f.Fd()), lock); errors.Is(err, unix.EWOULDBLOCK) {
		err = errors.New("another upgrade is under way")
	} else if err == nil {
		_, err = f.ReadAt(sector, slot.RecordOffset)
	}
	if err != nil {
		r.close()
		return nil, err
	}
	if r.Boot, err = slot.ParseBoot(sector); err != nil {
		r.Boot = slot.Boot{Good: running()} // GRUB did without it too, and the next change mends it
	}
	return r, nil
}

func (r *record) close() { _ = r.file.Close() }

func (r *record) write() error {
	sector, err := r.Record()
	if err == nil {
		_, err = r.file.WriteAt(sector, slot.RecordOffset)
	}
	return during("writing the boot record", err)
}

// changeRecord writes the record only if change has changed it.
func changeRecord(change func(*slot.Boot)) error {
	r, err := openRecord(unix.LOCK_EX)
	if err != nil {
		return err
	}
	defer r.close()
	before := r.Boot
	if change(&r.Boot); r.Boot == before {
		return nil
	}
	return r.write()
}

// readRecord takes no lock, so that it need not wait for an upgrade.
func readRecord() (slot.Boot, error) {
	r, err := openRecord(unix.LOCK_UN)
	if err != nil {
		return slot.Boot{}, err
	}
	r.close()
	return r.Boot, nil
}
