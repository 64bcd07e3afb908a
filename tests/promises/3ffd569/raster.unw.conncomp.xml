<imageFile>
    <property name="access_mode">
        <value>read</value>
    </property>
    <property name="byte_order">
        <value>l</value>
    </property>
    <property name="data_type">
        <value>BYTE</value>
    </property>
    <property name="family">
        <value>image</value>
    </property>
    <property name="file_name">
        <value>raster.unw.conncomp</value>
    </property>
    <property name="extra_file_name">
        <value>raster.unw.conncomp.vrt</value>
    </property>
    <property name="scheme">
        <value>BIL</value>
    </property>
    <property name="length">
        <value>12</value>
    </property>
    <property name="width">
        <value>16</value>
    </property>
    <property name="number_bands">
        <value>1</value>
    </property>
    <component name="coordinate1">
        <factorymodule>isceobj.Image</factorymodule>
        <factoryname>createCoordinate</factoryname>
        <property name="startingvalue">
            <value>0.0</value>
        </property>
        <property name="delta">
            <value>1.0</value>
        </property>
        <property name="endingvalue">
            <value>16.0</value>
        </property>
        <property name="size">
            <value>16</value>
        </property>
    </component>
    <component name="coordinate2">
        <factorymodule>isceobj.Image</factorymodule>
        <factoryname>createCoordinate</factoryname>
        <property name="startingvalue">
            <value>0.0</value>
        </property>
        <property name="delta">
            <value>1.0</value>
        </property>
        <property name="endingvalue">
            <value>12.0</value>
        </property>
        <property name="size">
            <value>12</value>
        </property>
    </component>
</imageFile>
