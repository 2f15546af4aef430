"""The containers that bags are stored in: MCAP, SQLite and ROS 1's.

rosbags decodes the messages, but its readers refuse a file that was cut short and keep a ROS 1
bag's whole index in memory. These take what is intact, one chunk at a time.
"""
