<?xml version="1.0" encoding="UTF-8"?>
<!-- For the process that watches nodes start. Fast DDS often connects to a new process only at its
     own next announcement, and by default those are three seconds apart. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="prompt" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>100000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
