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
  <!-- The queues of this one topic hold 50 samples and not 5,000, so that a test can fill them. -->
  <data_writer profile_name="/short_queue">
    <topic>
      <resourceLimitsQos>
        <max_samples>50</max_samples>
        <max_instances>1</max_instances>
        <max_samples_per_instance>50</max_samples_per_instance>
        <allocated_samples>50</allocated_samples>
      </resourceLimitsQos>
    </topic>
  </data_writer>
  <data_reader profile_name="/short_queue">
    <topic>
      <resourceLimitsQos>
        <max_samples>50</max_samples>
        <max_instances>1</max_instances>
        <max_samples_per_instance>50</max_samples_per_instance>
        <allocated_samples>50</allocated_samples>
      </resourceLimitsQos>
    </topic>
  </data_reader>
</profiles>
